/* What a switch does to a packed mark: algebra/packed/mark.py and algebra/marking.py. */

#include "arithmetic.p4"

const bit<48> POLYTRACE_EMPTY = 0;
const bit<48> POLYTRACE_VOID = 1;
const bit<64> POLYTRACE_FIRST_HEADER = 16;

#define POLYTRACE_SKIP_IDS(bits)                     \
    if (leading >> bits >= POLYTRACE_FIRST_HEADER) { \
        leading = leading >> bits;                   \
        id_bits = id_bits + bits;                    \
    }

/* `is_voided` comes in true where the switch writes another kind of mark. */
control PolytracePacked(inout bit<48> mark, in bit<32> id, in bit<8> width, in bit<64> addresses,
                        inout bool is_voided, inout bool is_started) {
    @name(".polytrace_reduced") register<bit<16>>(1024) reduced;

    bit<5> j = 0;
    bit<64> modulus = 0;

    @name(".polytrace_set_prime") action set_prime(bit<42> prime) {
        modulus = (bit<64>) prime;
    }

    @name(".polytrace_primes") table primes {
        key = {
            width: exact @name("id_bits");
            j: exact @name("j");
        }
        actions = { set_prime; @defaultonly NoAction; }
        size = 512;
    }

    /* Each pair of hosts goes through the primes in turn, and passes over one in each round. */
    action pick_j() {
        bit<32> slot = (bit<32>) (addresses * POLYTRACE_GOLDEN_GAMMA >> 54);
        bit<16> turn;
        reduced.read(turn, slot);
        reduced.write(slot, turn + 1);
        j = (bit<5>) slot + (bit<5>) (turn + (turn >> 5));
    }

    apply {
        bit<64> own_header = POLYTRACE_FIRST_HEADER + (bit<64>) width - 1;
        bit<64> number = (bit<64>) mark;
        bool is_reduced = mark[47:47] == 1;
        bool is_sound = !is_voided && width != 0 && id >> width == 0;
        if (is_reduced) {
            j = mark[46:42];
            number = (bit<64>) mark[41:0];
        } else if (mark == POLYTRACE_EMPTY) {
            number = own_header;
            is_started = is_sound;
        } else if (is_sound) {
            // The number must be this width's header and a whole count of IDs.
            bit<64> leading = number;
            bit<64> id_bits = 0;
            POLYTRACE_SKIP_IDS(32)
            POLYTRACE_SKIP_IDS(16)
            POLYTRACE_SKIP_IDS(8)
            POLYTRACE_SKIP_IDS(4)
            POLYTRACE_SKIP_IDS(2)
            POLYTRACE_SKIP_IDS(1)
            POLYTRACE_REDUCE(id_bits, width);
            is_sound = leading == own_header && id_bits == 0;
        }

        number = number << width | (bit<64>) id;
        if (is_sound && (is_reduced || number >> 47 != 0)) {
            if (!is_reduced) {
                pick_j();
            }
            if (primes.apply().hit) {
                POLYTRACE_REDUCE(number, modulus);
                number = (bit<64>) (1w1 ++ j ++ (bit<42>) number);
            } else {
                is_sound = false;
            }
        }
        is_voided = is_voided || !is_sound && mark != POLYTRACE_VOID;
        mark = is_sound ? (bit<48>) number : POLYTRACE_VOID;
    }
}

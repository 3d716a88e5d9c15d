"""The files of a results folder, which runs and labs write and the viewer reads.

docs/results.md describes what each holds.
"""

RUN_FORMAT = 1
RUN_FILE = "run.json"
CAPTURE_FILE = "capture.pcap"
EVENTS_FILE = "events.jsonl"
TRUTH_FILE = "truth.jsonl"
TOPOLOGY_FILE = "topology.json"
REPORT_FILE = "report.html"

from tests.runs.conftest import mode, play

__all__ = ["mode", "play"]

import pytest

from longline.cli.main import main


@pytest.fixture
def longline(capsys, caplog):
    """Run a command, check its exit code, and give its output and its messages."""

    def run(*args, code=0):
        caplog.clear()
        assert main(list(map(str, args))) == code
        out, err = capsys.readouterr()
        return out, err + caplog.text

    return run

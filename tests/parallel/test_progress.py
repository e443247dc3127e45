import io
import sys

from sensifit.parallel.progress import progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


class NotebookCell(io.StringIO):
    __module__ = "ipykernel.iostream"


def count_to_100(wanted):
    with progress_bar(wanted, "start", total=100) as bar:
        for _ in range(100):
            bar.update()


def test_a_log_gets_few_whole_lines_and_only_on_request(capsys):
    count_to_100(None)
    assert capsys.readouterr() == ("", "")
    count_to_100(True)
    log = capsys.readouterr().err
    first, last = log.splitlines()
    assert "\r" not in log and " 0/100" in first and "100/100" in last


def test_a_terminal_gets_a_bar_unless_it_is_refused(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    count_to_100(False)
    assert not sys.stderr.getvalue()
    count_to_100(None)
    assert "\r100%|" in sys.stderr.getvalue()


def test_a_notebook_gets_its_bar_on_standard_output(monkeypatch):
    monkeypatch.setattr(sys, "stdout", NotebookCell())
    count_to_100(None)
    assert "\r100%|" in sys.stdout.getvalue()

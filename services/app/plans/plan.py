"""One step for it all: from the files that a plan names to evaluated runs and a report."""

from pathlib import Path

from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.files.toml_file import read_toml


def plan(session: Session, file: File) -> Answer:
    """Import, sample, build, solve, evaluate and report; what is unchanged is reused.

    A run that fails is stored as failed and listed with the others.
    """
    given = read_toml(path := Path(file))
    with session.database.setting_up():
        # Nearly all the libraries load here, which takes about as long.
        from hedgetree.services.app.plans import reading, steps

        asked = reading.read(path, given)
    return steps.carry_out(session, asked)


def demo(session: Session, folder: File = "hedgetree-demo") -> Answer:
    """Write an editable example with a synthetic history, and run its plan."""
    from hedgetree.services.app.plans.demo import write_example

    return plan(session, write_example(Path(folder)))

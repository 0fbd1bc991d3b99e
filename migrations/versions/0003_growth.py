"""Fuel, more assets, dated quotes, deals, books and tags. Each topic has a pair of scripts."""

from hedgetree.migrations import FOLDER, run_script

revision = "0003"
down_revision = "0002"

TOPICS = sorted(path.name.split(".")[0] for path in FOLDER.glob("sql/0003_*.down.sql"))


def upgrade() -> None:
    for topic in TOPICS:
        run_script(f"{topic}.sql")
    run_script("0003_grants.sql")


def downgrade() -> None:
    for topic in reversed(TOPICS):
        run_script(f"{topic}.down.sql")

"""The desk's daily work. Each topic has a pair of scripts."""

from hedgetree.migrations import run_script

revision = "0004"
down_revision = "0003"

TOPICS = ("20_members", "40_book", "50_desk", "60_lattice", "90_space")


def upgrade() -> None:
    for topic in TOPICS:
        run_script(f"0004_{topic}.sql")
    run_script("0003_grants.sql")


def downgrade() -> None:
    for topic in reversed(TOPICS):
        run_script(f"0004_{topic}.down.sql")
    run_script("0003_grants.sql")

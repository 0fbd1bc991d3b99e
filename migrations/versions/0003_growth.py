"""Fuel, more assets, dated quotes, deals, books and tags. Each topic has a pair of scripts."""

from hedgetree.migrations import run_script

revision = "0003"
down_revision = "0002"

TOPICS = (
    "00_basics",
    "20_series",
    "30_feasible",
    "35_speed",
    "50_quotes",
    "60_book",
    "70_audit",
    "80_versions",
    "85_backtests",
    "90_plans",
    "99_site",  # last, as it copies the views above for the site's login
)


def upgrade() -> None:
    for topic in TOPICS:
        run_script(f"0003_{topic}.sql")
    run_script("0003_grants.sql")


def downgrade() -> None:
    for topic in reversed(TOPICS):
        run_script(f"0003_{topic}.down.sql")

"""`python -m benchmarks.leaderboard` writes docs/leaderboard.md, its pictures and record.json."""

"""Building policies, running their episodes, and storing those in a results folder."""

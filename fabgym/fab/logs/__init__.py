"""What a fab's log of lots and machines tells of the fab."""

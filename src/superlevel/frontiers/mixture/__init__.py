"""The default frontier: the level sets of a Student mixture whose parameters a network gives for each row."""

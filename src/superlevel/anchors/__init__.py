"""Point predictions for a frontier to build on. For a training row, none has seen that row's target."""

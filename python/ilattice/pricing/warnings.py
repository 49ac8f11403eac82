"""The warnings that pricing can give."""


class ConvergenceWarning(UserWarning):
    """The tolerance was not met. The wider interval that is returned still holds."""


class ExtrapolationWarning(UserWarning):
    """A lattice was asked about spots outside the region that it was fitted on."""

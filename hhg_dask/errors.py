"""What can go wrong with a build."""

from hhg_core.errors import HHGError


class BuildError(HHGError):
    """A build could not finish. Its checkpoints are kept, and the next run goes on from them."""


class ClusterError(BuildError):
    """The cluster cannot be reached, or a worker is unfit for the job."""


class Stopped(BuildError):
    """The build was told to stop."""


class UnfitWorker(ClusterError):
    """A worker that joined after the cluster was checked lacks the library or its version."""

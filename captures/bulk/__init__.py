"""Large captures as batches of columns: the records of `captures.read`, many times faster. Internal."""

from railgram.captures.bulk.batch import Batch, Messages
from railgram.captures.bulk.reading import batches
from railgram.captures.bulk.tables import Route

__all__ = ["Batch", "Messages", "Route", "batches"]

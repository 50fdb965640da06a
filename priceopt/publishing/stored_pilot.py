"""A pilot's reading as a run stores it, so that a report made again from the run still shows it."""

from pydantic import ConfigDict

from priceopt.pilot import PilotReading
from priceopt.publishing.records import Document


class StoredPilot(Document):
    model_config = ConfigDict(ser_json_inf_nan="constants")

    reading: PilotReading

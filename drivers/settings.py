"""How a device is reached, as the site file states it."""

from pydantic import BaseModel, ConfigDict


class DeviceSettings(BaseModel):
    model_config = ConfigDict(extra="allow", frozen=True)

"""OpenCL devices, programs and arrays. The only package that imports pyopencl."""

from lapht.device.array import Array
from lapht.device.choice import open_device
from lapht.device.drivers import DeviceInfo
from lapht.device.runtime import Device, Program, driver_errors

__all__ = ["Array", "Device", "DeviceInfo", "Program", "driver_errors", "open_device"]

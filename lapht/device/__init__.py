"""OpenCL devices, programs and arrays. The only package that imports pyopencl."""

from lapht.device.array import Array
from lapht.device.runtime import Device, Program, describe_devices, driver_errors

__all__ = ["Array", "Device", "Program", "describe_devices", "driver_errors"]

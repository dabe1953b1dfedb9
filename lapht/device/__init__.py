"""OpenCL devices, programs and arrays. The only package that imports pyopencl."""

from lapht.device.array import Array
from lapht.device.runtime import Device, DriverError, Program, describe_devices

__all__ = ["Array", "Device", "DriverError", "Program", "describe_devices"]

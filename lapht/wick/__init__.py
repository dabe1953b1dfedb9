"""Wick's theorem for any product of hadrons: diagrams, their noises, and the order of contraction. No device."""

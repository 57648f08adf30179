"""Inputs that go on growing, read without Beam: a watched folder, and topics."""

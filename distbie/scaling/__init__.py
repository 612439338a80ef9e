"""Scaling studies, and the model of a machine with more ranks than this one."""

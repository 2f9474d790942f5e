"""Bulk classes, whose connections the switches carry by themselves."""

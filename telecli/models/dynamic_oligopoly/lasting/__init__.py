"""Scenarios that move every policy, and so solve the game again."""

"""Devices that shopwatt calls on: Modbus meters, PLCs with OPC UA, and the grid's signals."""

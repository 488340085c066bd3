"""A simulated school, and Modbus meters that play it or any other history back."""

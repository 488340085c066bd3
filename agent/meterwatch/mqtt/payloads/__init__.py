"""One frozen type for each topic; `meterwatch.mqtt.message` holds what they share."""

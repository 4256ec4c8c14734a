// Port to port, with no packet touched: what the framework itself costs.
FromDPDKDevice(0) -> ToDPDKDevice(1);

"""Times on roads, from an OSRM server or from OSRM in this process."""

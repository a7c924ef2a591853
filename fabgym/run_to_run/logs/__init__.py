"""A real tool's log: read, screened for flyers, made ready to replay, and fitted by a twin."""

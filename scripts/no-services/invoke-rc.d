#!/bin/sh
# Stands in for the tools with which a package starts or enables its service, and does nothing.
exit 0

"""The release. It is also right in a clone that was never installed, unlike package metadata."""

VERSION = "0.1.0"

"""Reads one of our formats from a file with an independent library, and prints it as JSON."""

import json
import sys
from pathlib import Path

from google.protobuf.json_format import MessageToDict
from hdrh.histogram import HdrHistogram
from hdrh.log import HistogramLogReader
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from prometheus_client.openmetrics.parser import text_string_to_metric_families


def openmetrics(path: Path) -> object:
    return [
        {"name": sample.name, "labels": sample.labels, "value": repr(sample.value), "help": family.documentation}
        for family in text_string_to_metric_families(path.read_bytes().decode())
        for sample in family.samples
    ]


def otlp(path: Path) -> object:
    return MessageToDict(ExportMetricsServiceRequest.FromString(path.read_bytes()))


def hdr_log(path: Path) -> object:
    reader = HistogramLogReader(str(path), HdrHistogram(1, 10**12, 2))
    return [
        {
            "tag": interval.get_tag(),
            "start": interval.get_start_time_stamp(),
            "end": interval.get_end_time_stamp(),
            "count": interval.get_total_count(),
            "quantiles": [interval.get_value_at_percentile(percent) for percent in (50, 90, 99, 100)],
        }
        for interval in iter(reader.get_next_interval_histogram, None)
    ]


if __name__ == "__main__":
    read = {"openmetrics": openmetrics, "otlp": otlp, "hdr-log": hdr_log}[sys.argv[1]]
    json.dump(read(Path(sys.argv[2])), sys.stdout)

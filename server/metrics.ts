import { collectDefaultMetrics, Counter, exponentialBuckets, Gauge, Histogram, Registry } from 'prom-client';
import type { TokunEvent } from '../index.js';
import type { Amounts, Resource } from './admission/capacity.js';

const SECONDS = exponentialBuckets(0.0005, 2, 17); // to 33 s
const SIZES = exponentialBuckets(1, 2, 14); // to 8192

const GAUGES: [Resource, name: string, help: string][] = [
  ['requests', 'tokun_requests_in_progress', 'Requests accepted and not yet answered in full.'],
  ['tokens', 'tokun_queued_tokens', 'Tokens of requests that are waiting for the engine.'],
  ['bytes', 'tokun_buffered_bytes', 'Bytes held for requests and replies.'],
  ['streams', 'tokun_streams_in_progress', 'Streams being received or answered.'],
];

export class Metrics {
  readonly registry = new Registry();
  private readonly requests = this.counter(
    'tokun_requests_total',
    'Requests. Status 499 is a reply cut off.',
    ['route', 'status'],
  );
  private readonly latency = this.histogram(
    'tokun_request_duration_seconds',
    'From the headers to the last byte of the reply.',
    'route',
    SECONDS,
  );
  private readonly tokens = this.counter('tokun_tokens_total', 'Tokens through the engine.', ['operation']);
  private readonly batchTokens = this.histogram(
    'tokun_batch_size_tokens',
    'Tokens in an engine call.',
    'operation',
    SIZES,
  );
  private readonly batchRequests = this.histogram(
    'tokun_batch_size_requests',
    'Requests that share an engine call.',
    'operation',
    SIZES,
  );
  private readonly batchTime = this.histogram(
    'tokun_batch_duration_seconds',
    'The time of an engine call.',
    'operation',
    SECONDS,
  );
  private readonly queueTime = this.histogram(
    'tokun_queue_duration_seconds',
    "The wait for a request's first engine call.",
    'operation',
    SECONDS,
  );
  private readonly crashes = this.counter(
    'tokun_engine_crashes_total',
    'Engine workers that died or hung.',
    [],
  );

  constructor(used: Readonly<Amounts>) {
    collectDefaultMetrics({ register: this.registry });
    for (const [resource, name, help] of GAUGES) {
      const gauge: Gauge = new Gauge({
        name,
        help,
        registers: [this.registry],
        collect: () => gauge.set(used[resource]),
      });
    }
  }

  countRequest(route: string, status: number, seconds: number): void {
    this.requests.inc({ route, status });
    this.latency.observe({ route }, seconds);
  }

  countEvent(event: TokunEvent): void {
    if (event.type === 'crashed') this.crashes.inc();
    if (event.type !== 'batch') return;
    const labels = { operation: event.operation };
    this.tokens.inc(labels, event.tokens);
    this.batchTokens.observe(labels, event.tokens);
    this.batchRequests.observe(labels, event.calls);
    this.batchTime.observe(labels, event.seconds);
    for (const wait of event.waits) this.queueTime.observe(labels, wait);
  }

  private counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name, help, labelNames, registers: [this.registry] });
  }

  private histogram(name: string, help: string, label: string, buckets: number[]): Histogram {
    return new Histogram({ name, help, labelNames: [label], buckets, registers: [this.registry] });
  }
}

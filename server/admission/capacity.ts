// What all requests together may hold. It knows nothing of HTTP.
import { TokunError } from '../../pipeline/errors.js';
import type { Limits } from '../settings.js';

const RESOURCES = {
  requests: { setting: 'maxRequests', flag: '--max-requests', noun: 'requests in progress' },
  tokens: { setting: 'maxQueuedTokens', flag: '--max-queued-tokens', noun: 'queued tokens' },
  bytes: { setting: 'maxBufferedBytes', flag: '--max-buffered-bytes', noun: 'buffered bytes' },
  streams: { setting: 'maxStreams', flag: '--max-streams', noun: 'streams in progress' },
} as const;

export type Resource = keyof typeof RESOURCES;
export type Amounts = Record<Resource, number>;

const nothing = (): Amounts => ({ requests: 0, tokens: 0, bytes: 0, streams: 0 });

export class Capacity {
  readonly used: Amounts = nothing();

  constructor(private readonly limits: Limits) {}

  /** Throws unless one request could raise its share of a resource from `held` to `wanted` now. */
  check(resource: Resource, held: number, wanted: number): void {
    const { setting, flag, noun } = RESOURCES[resource];
    const limit = this.limits[setting];
    if (wanted > limit) {
      throw new TokunError(
        resource === 'tokens' ? 'too_many_tokens' : 'body_too_large',
        `The request alone needs ${wanted} ${noun}, over the limit of ${limit}. Split it, or raise ${flag}.`,
      );
    }
    const others = this.used[resource] - held;
    // Large requests leave the last eighth free, so that a few of them cannot shut the small ones out.
    const large = wanted > Math.max(1, limit / 64);
    if (others > 0 && others + wanted > (large ? limit * (7 / 8) : limit)) {
      throw new TokunError(
        'overloaded',
        `The server is at its limit of ${limit} ${noun} (${flag}). Try again shortly.`,
      );
    }
  }
}

/** One request's share of the capacity. */
export class Share {
  readonly held: Amounts = nothing();
  private ended = false;

  constructor(readonly capacity: Capacity) {}

  /** Throws if `hold` would, without taking anything. */
  check(resource: Resource, amount: number): void {
    if (amount > this.held[resource]) this.capacity.check(resource, this.held[resource], amount);
  }

  /** Sets what it holds to `amount`, or throws if there is no room. Once the share has ended, it holds nothing. */
  hold(resource: Resource, amount: number): void {
    if (this.ended) return;
    this.check(resource, amount);
    this.capacity.used[resource] += amount - this.held[resource];
    this.held[resource] = amount;
  }

  /** Gives everything back. */
  end(): void {
    for (const resource of Object.keys(RESOURCES) as Resource[]) this.hold(resource, 0);
    this.ended = true;
  }
}

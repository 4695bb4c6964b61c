import { setTimeout as sleep } from 'node:timers/promises';
import { isPassingFault } from '../connection/faults.js';
import { type Patience, Watchdog } from '../connection/watchdog.js';
import type { Store } from '../transport.js';
import { openSite, type Site, withLoginAdvice } from './destination.js';

const DEFAULT_RETRIES = 3;
const FIRST_BACKOFF_MS = 500;
const LONGEST_BACKOFF_MS = 30_000;

export interface Persistence extends Patience {
  /** How often a passing fault is tried again. 3 by default. */
  retries?: number;
  /** The first wait between tries, which then doubles. */
  backoffMs?: number;
  /** Hears of each fault that is tried again. */
  onRetry?: (cause: string) => void;
}

export async function withRetries<T>(work: () => Promise<T>, options: Persistence): Promise<T> {
  const { retries = DEFAULT_RETRIES, backoffMs = FIRST_BACKOFF_MS, signal } = options;
  for (let retry = 0; ; retry++) {
    try {
      return await work();
    } catch (error) {
      if (retry >= retries || !isPassingFault(error)) throw error;
      options.onRetry?.(error.message);
      await sleep(Math.min(backoffMs * 2 ** retry, LONGEST_BACKOFF_MS), undefined, { signal });
    }
  }
}

/** One connection to a site for all the steps of a run. It is opened on first use, and again after a fault. */
export class Session {
  readonly site: Site;
  readonly options: Persistence;
  private watchdog?: Watchdog;
  private store?: Store;

  constructor(site: Site, options: Persistence) {
    this.site = site;
    this.options = options;
  }

  run<T>(work: (store: Store, watchdog: Watchdog) => Promise<T>): Promise<T> {
    return withRetries(() => this.attempt(work), this.options);
  }

  close(): void {
    this.watchdog?.close();
    this.watchdog = this.store = undefined;
  }

  private async attempt<T>(work: (store: Store, watchdog: Watchdog) => Promise<T>): Promise<T> {
    this.watchdog ??= new Watchdog(this.site.label, this.options);
    const { watchdog } = this;
    try {
      const store = this.store ?? (await watchdog.guard(() => openSite(this.site, watchdog)));
      this.store = store;
      return await watchdog.guard(() => work(store, watchdog));
    } catch (error) {
      this.close();
      throw withLoginAdvice(this.site, error);
    }
  }
}

import { join } from 'node:path';
import { CryptoUnavailableError } from '@caravan/crypto';
import type { ServiceContext } from '@caravan/platform';
import { updateFile } from './durable-files.js';
import type { KeyRing } from './keyring/key-ring.js';
import { stepsToConfigure, type Configured } from './management/configured.js';
import { Desk } from './management/desk.js';
import { warnOfExpiry } from './management/expiry.js';
import { awaitsErasure, erase } from './management/life-cycle.js';
import { ensurePairingKey, makeCard, ownPairingKey } from './pairing/card.js';
import type { Activity } from './server/activity.js';
import type { Holdings } from './store/holdings.js';
import type { StoreHooks, TokenStore } from './store/token-store.js';

const CARD_FILE = 'card.jws';

/** What the key service does to its token without being asked. */
export class Housekeeping implements StoreHooks {
  private seen: KeyRing | undefined;
  private chores: Promise<void> = Promise.resolve();

  constructor(
    private readonly context: ServiceContext,
    private readonly configured: Configured,
    private readonly activity: Activity,
  ) {}

  /** Imports the configured keys, and finishes any destruction that a crash cut short. */
  async prepare(store: TokenStore, holdings: Holdings): Promise<void> {
    let desk = new Desk(this.context, holdings, 'configuration');
    if (stepsToConfigure(desk, this.configured).length > 0 || desk.keys.some(awaitsErasure)) {
      await store.change(() => {
        desk = new Desk(this.context, holdings, 'configuration');
        for (const step of stepsToConfigure(desk, this.configured)) step();
        erase(desk, desk.keys.filter(awaitsErasure));
      }, holdings);
    }
    for (const warning of desk.warnings) this.context.log.warn(warning);
  }

  observe(store: TokenStore, holdings: Holdings): void {
    const { alarms, config, log } = this.context;
    warnOfExpiry(alarms, holdings, Date.now(), config.keys.warnBefore);
    if (holdings.ring === this.seen) return;
    this.seen = holdings.ring;
    this.release(holdings).catch((error: unknown) => log.debug({ err: error }, 'release failed'));
    this.chores = this.chores
      .then(() => this.publishCard(store))
      .catch((error: unknown) => {
        log.debug({ err: error }, 'the card was not written');
        if (error instanceof CryptoUnavailableError) this.seen = undefined;
      });
  }

  finished(): Promise<void> {
    return this.chores;
  }

  private async release(holdings: Holdings): Promise<void> {
    const destroyed = holdings.unreleased();
    if (destroyed.length === 0) return;
    await this.activity.drained();
    holdings.release(destroyed);
  }

  /** The card is always at hand as a file, so that pairing takes no command to fetch it. */
  private async publishCard(store: TokenStore): Promise<void> {
    const { context } = this;
    if (context.signal.aborted) return;
    const desk = (holdings: Holdings): Desk => new Desk(context, holdings, 'keys');
    const key =
      ownPairingKey(desk(store.holdings())) ??
      (await store.change((holdings) => ensurePairingKey(desk(holdings))));
    const card = await makeCard(desk(store.holdings()), key);
    updateFile(join(context.config.data, CARD_FILE), `${card}\n`, 0o644);
  }
}

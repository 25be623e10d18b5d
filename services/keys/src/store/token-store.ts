import { join } from 'node:path';
import { CryptoUnavailableError } from '@caravan/crypto';
import { DocumentError } from '@caravan/documents';
import { holdLease, pause, resolvePath, type ServiceContext } from '@caravan/platform';
import type { PKCS11 } from 'pkcs11js';
import { flushTree } from '../durable-files.js';
import type { KeyRing, KeyStore } from '../keyring/key-ring.js';
import { embeddedAddress, ensureEmbeddedToken } from '../token/embedded.js';
import { mendHeader } from '../token/header.js';
import { loadModule, logIn, readPin, type TokenAddress } from '../token/login.js';
import { Token } from '../token/token.js';
import { Holdings } from './holdings.js';
import { PinGuard } from './pin-guard.js';

const CHANGED = 'keys-changed';
const ALARM = 'token-away';
const POLL_MS = 1000;
/** A token with very many keys is looked at less often: for at most this share of the time. */
const POLL_SHARE = 0.02;
const LEASE_PATIENCE_MS = 20_000;

export interface StoreHooks {
  /** Runs after each login, before any key is used. */
  prepare(store: TokenStore, holdings: Holdings): Promise<void>;
  /** Runs after each look at the token. */
  observe(store: TokenStore, holdings: Holdings): void;
}

/** The keys in a PKCS#11 token. It follows other replicas' changes, and logs in again after a loss. */
export class TokenStore implements KeyStore {
  private readonly address: TokenAddress;
  private readonly api: PKCS11;
  private readonly embeddedFolder: string | undefined;
  private readonly pinGuard: PinGuard;
  private current: Holdings | undefined;
  private absence = 'the key service is starting';
  private hasSeenMark = false;
  private wake = new AbortController();
  private changes: Promise<unknown> = Promise.resolve();
  private watching: Promise<void> | undefined;

  /** Throws a DocumentError for a setting that is wrong. */
  constructor(
    private readonly context: ServiceContext,
    private readonly hooks: StoreHooks,
  ) {
    const { config } = context;
    const { module, pinFile, tokenLabel: label } = config.keys;
    if (module !== undefined && pinFile !== undefined) {
      const resolve = (path: string): string => resolvePath(config, path);
      this.address = { module: resolve(module), label, pinFile: resolve(pinFile) };
      readPin(this.address.pinFile);
    } else {
      this.embeddedFolder = join(config.data, 'token');
      this.address = embeddedAddress(this.embeddedFolder, label);
    }
    this.api = loadModule(this.address.module);
    if (this.embeddedFolder) ensureEmbeddedToken(this.api, this.embeddedFolder, label);
    this.pinGuard = new PinGuard(context, this.address.pinFile);
  }

  get isReady(): boolean {
    return this.current !== undefined && this.current.token.lost === undefined;
  }

  /** Makes one attempt at once, and keeps trying if the token is away. */
  async start(): Promise<void> {
    const error = await this.look();
    if (error instanceof DocumentError) throw error;
    this.context.bus.hear(CHANGED, () => this.wake.abort());
    this.context.signal.addEventListener('abort', () => this.wake.abort());
    this.watching = this.watch();
  }

  async stop(): Promise<void> {
    await this.watching;
    await this.changes;
    await this.drop();
  }

  holdings(): Holdings {
    if (this.current === undefined) {
      throw new CryptoUnavailableError(`the token is away: ${this.absence}`);
    }
    this.current.token.requireLogin();
    return this.current;
  }

  ring(): KeyRing {
    return this.holdings().ring;
  }

  /** The holdings, with every change that any replica has finished. */
  fresh(holdings = this.holdings()): Holdings {
    if (!holdings.ledger.scan()) holdings.token.giveUp('its contents can no longer be read');
    holdings.token.requireLogin();
    holdings.rebuild();
    if (holdings === this.current) this.hooks.observe(this, holdings);
    return holdings;
  }

  /** Makes a change while no other replica does. When it returns, the change is on disk. */
  change<T>(work: (holdings: Holdings) => T | Promise<T>, within?: Holdings): Promise<T> {
    const change = async (): Promise<T> => {
      const holdings = this.fresh(within);
      try {
        return await work(holdings);
      } finally {
        this.fresh(holdings);
        if (this.embeddedFolder) flushTree(this.embeddedFolder);
        this.context.bus.announce(CHANGED);
      }
    };
    const result = this.changes.then(() => this.underLease(change));
    this.changes = result.catch(() => undefined);
    return result;
  }

  private async underLease<T>(work: () => Promise<T>): Promise<T> {
    const done = new AbortController();
    const patience = setTimeout(() => done.abort(), LEASE_PATIENCE_MS);
    let result: Promise<T> | undefined;
    const once = async (): Promise<void> => {
      clearTimeout(patience);
      await Promise.allSettled([(result = work())]);
      done.abort();
    };
    await holdLease(
      this.context,
      'key changes',
      once,
      AbortSignal.any([done.signal, this.context.signal]),
    );
    clearTimeout(patience);
    if (result !== undefined) return result;
    throw new CryptoUnavailableError('another replica is changing keys, or the bus is away');
  }

  private async watch(): Promise<void> {
    for (let tookMs = 0; !this.context.signal.aborted;) {
      await pause(Math.max(POLL_MS, tookMs / POLL_SHARE), this.wake.signal);
      if (this.context.signal.aborted) return;
      this.wake = new AbortController();
      const [wasReady, since] = [this.isReady, performance.now()];
      await this.look();
      tookMs = wasReady && this.isReady ? Math.min(performance.now() - since, 200) : 0;
      // A token that fails each time it is used must not be logged in to without pause.
      if (!wasReady) await pause(POLL_MS / 4, this.context.signal);
    }
  }

  /** Gives what went wrong, if anything. */
  private async look(): Promise<unknown> {
    try {
      if (this.current === undefined) await this.connect();
      this.fresh();
      this.context.alarms.clear(ALARM);
      return undefined;
    } catch (error) {
      this.absence = (error as Error).message.replace(/^the token is away: /, '');
      await this.drop();
      const message = `the token is away, and bundles wait for it: ${this.absence}`;
      if (!this.context.signal.aborted) this.context.alarms.raise(ALARM, message);
      return error;
    }
  }

  private async connect(): Promise<void> {
    const login = await this.pinGuard.attempt(() => {
      if (this.embeddedFolder) mendHeader(this.embeddedFolder);
      return logIn(this.api, this.address);
    });
    const token = new Token(login, this.context.config.keys.sessions, () => this.wake.abort());
    try {
      const holdings = new Holdings(token);
      if (!holdings.ledger.scan()) {
        if (this.hasSeenMark) throw new Error('it has been emptied; restart to begin with no keys');
        holdings.ledger.write({ type: 'mark', name: 'caravan' });
      }
      this.hasSeenMark = true;
      await this.hooks.prepare(this, this.fresh(holdings));
      this.current = holdings;
      this.context.log.debug({ token: login.description }, 'logged in to the token');
    } catch (error) {
      await token.close();
      throw error;
    }
  }

  private async drop(): Promise<void> {
    const token = this.current?.token;
    this.current = undefined;
    await token?.close();
  }
}

import type { ServiceContext } from '@caravan/platform';
import { pinStamp, WrongPinError } from '../token/login.js';

const STATE_KEY = 'refused-pins';
const MAX_REMEMBERED = 32;

interface Refused {
  readonly version: 1;
  readonly stamps: readonly string[];
}

/** Lets each saving of the PIN file be refused only once, across restarts and replicas. */
export class PinGuard {
  private refusedHere: string | undefined;

  constructor(
    private readonly context: ServiceContext,
    private readonly pinFile: string,
  ) {}

  async attempt<T>(logIn: () => T): Promise<T> {
    const stamp = pinStamp(this.pinFile);
    const stamps = stamp === this.refusedHere ? [stamp] : await this.remembered();
    if (stamps.includes(stamp)) throw this.advice();
    try {
      return logIn();
    } catch (error) {
      if (!(error instanceof WrongPinError)) throw error;
      this.refusedHere = stamp;
      const { audit, state } = this.context;
      audit({ kind: 'key', action: 'pin-refused', actor: 'keys', subject: 'token' });
      const refused: Refused = { version: 1, stamps: [stamp, ...stamps].slice(0, MAX_REMEMBERED) };
      await (await state()).put(STATE_KEY, JSON.stringify(refused));
      throw this.advice();
    }
  }

  private async remembered(): Promise<readonly string[]> {
    const entry = await (await this.context.state()).get(STATE_KEY);
    return entry?.json<Refused>().stamps ?? [];
  }

  private advice(): WrongPinError {
    return new WrongPinError(
      `it refused the PIN in ${this.pinFile}, which is not tried again until that file is saved anew`,
    );
  }
}

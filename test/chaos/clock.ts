import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { REPO_ROOT, tempDir } from '../harness/index.js';

const PRELOAD = pathToFileURL(join(REPO_ROOT, 'test/chaos/stepped-clock.js')).href;

/** The wall clock of the processes that are started with `env`. */
export class Clock {
  private readonly file = join(tempDir(), 'offset');
  readonly env = { CHAOS_CLOCK: this.file, NODE_OPTIONS: `--import=${PRELOAD}` };

  constructor() {
    this.setOffset(0);
  }

  setOffset(ms: number): void {
    writeFileSync(`${this.file}.new`, String(ms));
    renameSync(`${this.file}.new`, this.file);
  }
}

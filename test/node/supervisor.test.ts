import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createLogger, type ProcessRecord } from '@caravan/platform';
import { describe, expect, it } from 'vitest';
import type { Launch } from '../../cli/src/supervisor/child.js';
import { natsLaunch } from '../../cli/src/supervisor/launch.js';
import { lockDataFolder } from '../../cli/src/supervisor/lock.js';
import { Supervisor, type Plan } from '../../cli/src/supervisor/supervisor.js';
import { tempDir, waitFor } from '../harness/index.js';

const log = createLogger('test', 'silent');

function supervise(launches: Plan['launches']) {
  const seen: ProcessRecord[][] = [];
  const onChange = (processes: ProcessRecord[]) => void seen.push(processes);
  return { seen, supervisor: new Supervisor({ launches, replicas: 1, onChange }, log) };
}

const idle: Launch = (report) =>
  spawn('sleep', ['60']).on('spawn', () => report({ state: 'ready' }));

describe('the supervisor', () => {
  it('restarts a NATS server whose JetStream has shut itself off', async () => {
    const program = join(tempDir(), 'nats-server');
    const say = (text: string) => `echo '[1] 2026/01/01 00:00:00.000000 ${text}' >&2`;
    const script = [
      '#!/bin/sh',
      say('[INF] Server is ready'),
      `[ -e "$0.ran" ] || { touch "$0.ran"; ${say('[ERR] JetStream out of File resources, will be DISABLED')}; }`,
      'exec sleep 60',
    ];
    writeFileSync(program, script.join('\n'), { mode: 0o755 });
    const { seen, supervisor } = supervise({ nats: natsLaunch(program, 'nats.conf', log) });
    await supervisor.start();
    const [first] = seen[0];
    await waitFor('a new server', () => seen.at(-1)?.some((p) => p.ready && p.pid !== first.pid));
    expect(() => process.kill(first.pid, 0)).toThrow(/ESRCH/);
    await supervisor.stop();
  });

  it('stops the edges first and NATS last', async () => {
    const { seen, supervisor } = supervise({ nats: idle, keys: idle, custody: idle, cla: idle });
    await supervisor.start();
    seen.length = 0;
    await supervisor.stop();
    expect(seen.map((processes) => processes.map(({ service }) => service))).toEqual([
      ['nats', 'keys', 'custody'],
      ['nats', 'keys'],
      ['nats'],
      [],
    ]);
  });

  it('gives up at once on a service that says it can never start', async () => {
    let starts = 0;
    const keys: Launch = (report) => {
      starts++;
      report({ state: 'failed', reason: 'the PIN is wrong', lasting: true });
      return spawn('false');
    };
    const { supervisor } = supervise({ cla: idle, keys });
    await expect(supervisor.start()).rejects.toThrow('keys cannot start: the PIN is wrong');
    await supervisor.stop();
    expect(starts).toBe(1);
  });

  it('gives a folder to no more than one of several that ask at once', async () => {
    const data = tempDir();
    const asked = await Promise.allSettled([1, 2, 3].map(() => lockDataFolder(data)));
    const granted = asked.filter((result) => result.status === 'fulfilled');
    expect(granted).toHaveLength(1);
    granted[0].value();
    (await lockDataFolder(data))();
  });
});

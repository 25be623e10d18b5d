import { mkdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { GenericContainer, getContainerRuntimeClient, Wait } from 'testcontainers';
import type { NatsRun } from './nats.js';
import { onRelease } from './resources.js';

/**
 * Runs the server in a container that sees what a process would: the host's network, and the
 * folders of its configuration and its store. So the tests cannot tell the two apart.
 */
export async function runInContainer(
  image: string,
  configFile: string,
  onLog: (text: string) => void,
): Promise<NatsRun> {
  const folder = dirname(configFile);
  const store = /store_dir: "([^"]+)"/.exec(readFileSync(configFile, 'utf8'))?.[1] ?? folder;
  mkdirSync(store, { recursive: true });
  const started = await new GenericContainer(image)
    .withEntrypoint(['nats-server'])
    .withCommand(['-c', configFile])
    .withUser(`${process.getuid?.()}:${process.getgid?.()}`)
    .withNetworkMode('host')
    .withBindMounts([...new Set([folder, store])].map((path) => ({ source: path, target: path })))
    .withLogConsumer((log) => log.on('data', (text) => onLog(String(text))))
    .withWaitStrategy(Wait.forLogMessage('Server is ready'))
    .start();
  const container = (await getContainerRuntimeClient()).container.getById(started.getId());
  let steps: Promise<unknown> = Promise.resolve();
  let ended: Promise<void> | undefined;
  const signal = (name: string): void => {
    if (!ended) steps = steps.then(() => container.kill({ signal: name }));
  };
  const end = (): Promise<void> => {
    signal('SIGKILL');
    return (ended ??= steps.then(() => container.remove({ force: true, v: true })));
  };
  onRelease(end);
  return { signal, end };
}

import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { findProgram, unpackedRoot } from '@caravan/platform';

const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

export const hasApt = (): boolean => findProgram('apt-get') !== undefined;

function run(program: string, args: readonly string[], cwd?: string): string {
  try {
    return execFileSync(program, args, { cwd, encoding: 'utf8', stdio: 'pipe' });
  } catch (cause) {
    const { stderr, message } = cause as { stderr?: string; message: string };
    throw new Error(stderr?.trim().split('\n').at(-1) || message, { cause });
  }
}

/** The main archive and the release that this machine's own sources name. */
function systemArchive(): { mirror: string; release: string } {
  const release = /^VERSION_CODENAME="?(\w+)/m.exec(readFileSync('/etc/os-release', 'utf8'))?.[1];
  const indexes = run('apt-get', ['update', '--print-uris', '-o', 'Debug::NoLocking=1']);
  const mirrors = [...indexes.matchAll(/^'(\S+)\/dists\/([^/]+)\/InRelease'/gm)]
    .filter(([, , suite]) => suite === release || suite === 'stable')
    .map(([, mirror = '']) => mirror);
  const mirror = mirrors.find((uri) => /\/(debian|ubuntu)(\.list)?$/.test(uri)) ?? mirrors[0];
  if (mirror === undefined || release === undefined) {
    throw new Error("apt's sources name no archive for this release");
  }
  return { mirror, release };
}

/** Moves file by file, so that a program is whole or absent to whoever looks meanwhile. */
function moveInto(from: string, to: string): void {
  mkdirSync(to, { recursive: true });
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    (entry.isDirectory() ? moveInto : renameSync)(join(from, entry.name), join(to, entry.name));
  }
}

/**
 * Unpacks packages into the user's cache, with no privileges and no change to the system. apt
 * checks the archive's signature. `release` is this machine's own unless it is given.
 */
export function unpackPackages(packages: readonly string[], release?: string): void {
  const system = systemArchive();
  mkdirSync(dirname(unpackedRoot()), { recursive: true });
  const staging = mkdtempSync(`${unpackedRoot()}-`);
  const work = mkdtempSync(join(tmpdir(), 'caravan-apt-'));
  try {
    chmodSync(work, 0o755); // apt drops its privileges to download.
    mkdirSync(join(work, 'lists/partial'), { recursive: true });
    mkdirSync(join(work, 'none'));
    const signedBy = existsSync(KEYRING) ? `[signed-by=${KEYRING}] ` : '';
    const components = system.mirror.includes('ubuntu') ? 'main universe' : 'main';
    writeFileSync(
      join(work, 'sources.list'),
      `deb ${signedBy}${system.mirror} ${release ?? system.release} ${components}\n`,
    );
    // The system's hooks act on the system's own lists, and some need root.
    writeFileSync(
      join(work, 'apt.conf'),
      [
        `Dir::Etc::SourceList "${work}/sources.list";`,
        `Dir::Etc::SourceParts "${work}/none";`,
        `Dir::State::Lists "${work}/lists";`,
        `Dir::Cache "${work}";`,
        'Acquire::Languages "none";',
        'Acquire::IndexTargets::deb::DEP-11::DefaultEnabled "false";',
        '#clear APT::Update::Pre-Invoke;',
        '#clear APT::Update::Post-Invoke;',
        '#clear APT::Update::Post-Invoke-Success;\n',
      ].join('\n'),
    );
    const apt = ['-c', join(work, 'apt.conf'), '-qq'];
    run('apt-get', [...apt, 'update']);
    run('apt-get', [...apt, 'download', ...packages], work);
    for (const file of readdirSync(work).filter((name) => name.endsWith('.deb'))) {
      run('dpkg-deb', ['-x', join(work, file), staging]);
    }
    moveInto(staging, unpackedRoot());
  } finally {
    for (const folder of [work, staging]) rmSync(folder, { recursive: true, force: true });
  }
}

// Installing Debian packages, for what cannot simply be unpacked into a cache.
import { isOnPath, outputOf, run, say, SetupError, step } from './steps.js';

/** What to put before a command that needs root, or nothing if there is no way. */
function asRoot(mayAsk) {
  if (process.getuid?.() === 0) return [];
  if (!isOnPath('sudo')) return undefined;
  if (outputOf(['sudo', '-n', 'true']) !== undefined) return ['sudo', '-n'];
  return mayAsk && process.stdin.isTTY ? ['sudo'] : undefined;
}

/** Returns whether it could. `mayAsk` lets sudo ask for a password. */
export function installPackages(packages, { mayAsk }) {
  const prefix = isOnPath('apt-get') ? asRoot(mayAsk) : undefined;
  if (prefix === undefined) return false;
  const apt = [...prefix, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq'];
  const attempt = (...args) => {
    try {
      run([...apt, '-o', 'DPkg::Lock::Timeout=120', ...args]);
      return true;
    } catch (error) {
      if (!(error instanceof SetupError)) throw error;
      say(error.message);
      return false;
    }
  };
  return step(`Installing ${packages.join(', ')} with apt`, () => {
    // One unreachable source fails the update, and need not stop the installation.
    attempt('update');
    return attempt('install', '-y', '--no-install-recommends', ...packages);
  });
}

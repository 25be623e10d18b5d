// What processes have used, from Linux's /proc. Elsewhere every figure is NaN.
import { readFileSync } from 'node:fs';

/** USER_HZ is 100 on every Linux that Node runs on. */
const MICROSECONDS_PER_TICK = 10_000;

/** A relay's process IDs, by name. */
export type Processes = Readonly<Record<string, number>>;

function read(pid: number, file: string): string {
  return process.platform === 'linux' ? readFileSync(`/proc/${pid}/${file}`, 'utf8') : '';
}

/** User and system time of all its threads. */
export function cpuMicroseconds(pid: number): number {
  const stat = read(pid, 'stat');
  const [user, system] = stat
    .slice(stat.lastIndexOf(')') + 2)
    .split(' ')
    .slice(11, 13);
  return (Number(user) + Number(system)) * MICROSECONDS_PER_TICK;
}

function megabytes(processes: Processes, file: string, field: string): number {
  const pattern = new RegExp(`^${field}:\\s+(\\d+) kB`, 'm');
  const sizes = Object.values(processes).map((pid) => Number(pattern.exec(read(pid, file))?.[1]));
  return (sizes.reduce((sum, size) => sum + size, 0) * 1024) / 1e6;
}

/** The sum of each process's own peak, so pages that they share count many times. */
export const peakMegabytes = (processes: Processes): number =>
  megabytes(processes, 'status', 'VmHWM');

export const residentMegabytes = (processes: Processes): number =>
  megabytes(processes, 'status', 'VmRSS');

/** With shared pages divided among those that share them. */
export const proportionalMegabytes = (processes: Processes): number =>
  megabytes(processes, 'smaps_rollup', 'Pss');

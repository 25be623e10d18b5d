import type { Uint } from './model.js';

export const MAX_UINT = 2n ** 64n - 1n;
const MAX_SAFE = BigInt(Number.MAX_SAFE_INTEGER);

/** The one representation of a value, so that `===` compares two of them. */
export function toUint(value: bigint): Uint {
  return value <= MAX_SAFE ? Number(value) : value;
}

export function isUint(value: Uint): boolean {
  return typeof value === 'number'
    ? Number.isSafeInteger(value) && value >= 0
    : value >= 0n && value <= MAX_UINT;
}

/** The sum, which stops at 2^64-1. */
export function addUint(value: Uint, increase: number): Uint {
  if (typeof value === 'number' && Number.isSafeInteger(value + increase)) return value + increase;
  const sum = BigInt(value) + BigInt(increase);
  return toUint(sum > MAX_UINT ? MAX_UINT : sum);
}

/** A time or a count for arithmetic, where anything past 2^53 might as well be for ever. */
export function saturate(value: Uint, scale = 1): number {
  return Math.min(Number(value) * scale, Number.MAX_SAFE_INTEGER);
}

/** Bits 0 to 30 of a flags field, which hold every flag that any format assigns. */
export function lowBits(flags: Uint): number {
  return typeof flags === 'number' ? flags & 0x7fffffff : Number(flags & 0x7fffffffn);
}

export function hasFlag(flags: Uint, mask: number): boolean {
  return (lowBits(flags) & mask) !== 0;
}

/** Sets or clears the bits of `mask`, and keeps the unassigned high bits. */
export function withFlag(flags: Uint, mask: number, set: boolean): Uint {
  const change = (set ? mask : 0) - (lowBits(flags) & mask);
  return typeof flags === 'number' ? flags + change : flags + BigInt(change);
}

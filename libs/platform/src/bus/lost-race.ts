/** Whether a compare-and-set failed because another write came first. */
export function isLostRace(error: unknown): boolean {
  return /wrong last sequence/.test(String(error));
}

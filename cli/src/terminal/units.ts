export { formatBytes, formatDuration, formatTime, plural } from '@caravan/wording';

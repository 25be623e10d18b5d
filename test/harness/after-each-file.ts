import { afterAll } from 'vitest';
import { releaseAll } from './resources.js';

afterAll(releaseAll);

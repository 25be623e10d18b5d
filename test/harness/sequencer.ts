import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** Files that take long or mostly wait. Started last, one of them would keep the run going alone. */
const SLOWEST = ['/chaos/', '/replicas/', '/limits/', '/manual/examples', '/package/'];

export class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId, project }: TestSpecification): number => {
      if (SLOWEST.some((part) => moduleId.slice(project.config.root.length).includes(part)))
        return 0;
      return project.config.isolate ? 1 : 2;
    };
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

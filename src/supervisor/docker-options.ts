import { isSameSetting, type PlacedOption, ruleOf } from '../model/docker-options.ts';
import type { AppName } from '../model/names.ts';
import type { Store } from '../store/store.ts';

/** The app's own, and for a preview the harmless ones of its app. Volumes are not among them, but in its storage. */
export function dockerOptionsOf(
  app: AppName,
  { previews, properties }: Pick<Store, 'previews' | 'properties'>,
): PlacedOption[] {
  const stored = (name: AppName | undefined): PlacedOption[] =>
    (name && properties.json(name, 'docker-options:list')) || [];
  const own = stored(app);
  const shared = stored(previews.find(app)?.parent).filter(
    (each) =>
      ruleOf(each).isShared && !own.some((other) => other.phase === each.phase && isSameSetting(each, other)),
  );
  return [...shared, ...own];
}

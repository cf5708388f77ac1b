// The map of levels. It opens on one picture of the whole graph, and a click goes down into a group.
const atlas = data.atlas;
const MAP = { width: 1040, height: 560, discs: 30 };

const everyGroup = (level) => atlas.levels[level].size.map((_, at) => at);

// Every level counts from 0, so a group's number carries its level.
const numberOf = (level, at) => `${level ? `L${level}:` : ""}${atlas.levels[level].id[at]}`;

function titleOf(level, at) {
  const { label } = atlas.levels[level];
  return `${level ? "Group" : "Community"} ${numberOf(level, at)}${label[at] ? `: ${label[at]}` : ""}`;
}

// What a group holds, at the finest level where that still fits in one picture.
function inside(level, at) {
  let view = { level, groups: [at], total: 1 };
  while (view.level > 0) {
    const chosen = new Set(view.groups);
    const total = view.groups.reduce((sum, own) => sum + atlas.levels[view.level].children[own], 0);
    const groups = everyGroup(view.level - 1).filter((own) => chosen.has(atlas.levels[view.level - 1].parent[own]));
    if (view.total > 1 && (total > MAP.discs || groups.length < total)) break;
    view = { level: view.level - 1, groups, total };
  }
  return view;
}

// Discs start on a spiral. Links then pull them together, and they push each other apart.
function layOut(radii, links) {
  const room = radii.map((radius) => Math.max(radius + 16, 58));
  const places = radii.map((_, at) => [1.8, 1].map((stretch, axis) =>
    stretch * 50 * Math.sqrt(at) * Math.cos(2.4 * at - (axis * Math.PI) / 2)));
  const limits = [MAP.width / 2, MAP.height / 2];
  function nudge(a, b, share) {
    for (const axis of [0, 1]) {
      const step = share * (places[b][axis] - places[a][axis]);
      places[a][axis] += step;
      places[b][axis] -= step;
    }
  }
  for (let round = 0; round < 300; round += 1) {
    if (round < 200) links.forEach(([a, b, share]) => nudge(a, b, 0.03 * share));
    places.forEach((place, a) => {
      for (let b = 0; b < a; b += 1) {
        const distance = Math.hypot(place[0] - places[b][0], place[1] - places[b][1]) || 1;
        nudge(a, b, Math.min(0, 0.5 * (1 - (room[a] + room[b]) / distance)));
      }
      limits.forEach((limit, axis) => {
        place[axis] = Math.max(room[a] - limit, Math.min(limit - room[a], place[axis]));
      });
    });
  }
  return places.map((place) => place.map((value, axis) => value + limits[axis]));
}

function disc(level, at, radius, [x, y], open) {
  const own = atlas.levels[level];
  const title = `${titleOf(level, at)} (${count(own.size[at])} members)`;
  const caption = cut(own.label[at], 20);
  const element = drawn("g", { class: "disc", "aria-label": title },
    drawn("title", {}, title),
    drawn("circle", { cx: x, cy: y, r: radius, fill: colourOf(at) }),
    drawn("text", { x, y, class: "number" }, numberOf(level, at)),
    drawn("text", { x, y: y + radius + 10 }, caption || count(own.size[at])));
  return pressable(element, open);
}

// `trail` lists the views that led here, and ends with the one to draw.
function drawMap(trail) {
  const { level, groups, total, title } = trail.at(-1);
  const own = atlas.levels[level];
  const largest = [...groups].sort((a, b) => own.size[b] - own.size[a]).slice(0, MAP.discs);
  const members = largest.reduce((sum, at) => sum + own.size[at], 0);
  const radii = largest.map((at) => Math.min(Math.max(175 * Math.sqrt(own.size[at] / members), 13), 110));
  const among = own.links.map(([a, b, weight]) => [largest.indexOf(a), largest.indexOf(b), weight])
    .filter(([a, b]) => a >= 0 && b >= 0);
  const links = among.map(([a, b, weight]) => [a, b, weight / among[0][2]]);
  const places = layOut(radii, links);
  const lines = links.map(([a, b, share]) => drawn("path", { d: `M${places[a]}L${places[b]}`, "stroke-width": 0.6 + 8 * share }));
  const open = (at) => () =>
    (level ? drawMap([...trail, { ...inside(level, at), title: titleOf(level, at) }]) : showCommunity(at));
  document.querySelector("#map svg").replaceChildren(...lines,
    ...largest.map((at, place) => disc(level, at, radii[place], places[place], open(at))));
  const back = trail.slice(0, -1).flatMap((view, step) => [button(() => drawMap(trail.slice(0, step + 1)), shown(view.title)), " \u203a "]);
  const some = largest.length < total ? `the ${largest.length} largest of ` : "";
  const rest = largest.length < total ? " For the others, use spcacd show --level." : "";
  fill("trail", ...back, shown(title), ` \u2014 level ${level}, ${some}${count(total)} ${level ? "groups" : "communities"}.${rest}`);
}

function openLevel(level) {
  drawMap([{ level, groups: everyGroup(level), total: atlas.levels[level].count, title: "The whole graph" }]);
}

if (atlas) {
  document.querySelectorAll("#levels button").forEach((element, level) => element.addEventListener("click", () => openLevel(level)));
  openLevel(atlas.opening);
}

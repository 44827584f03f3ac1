const SUM = ['/api/sum', '"sum":42'];
const STYLE = 'h1 { color: teal }\n';
const LEIN = 'clojure:temurin-21-lein';

const coordinates = (text) =>
  text
    .split(':')
    .map((part, at) => {
      const tag = ['groupId', 'artifactId', 'version'][at];
      return `<${tag}>${part}</${tag}>`;
    })
    .join('');

const pom = ({ parent = '', properties, dependencies, build }) => `<project>
  <modelVersion>4.0.0</modelVersion>
  ${parent && `<parent>${coordinates(parent)}</parent>`}
  ${coordinates('example:app:1.0')}
  <properties>${properties}</properties>
  <dependencies>${dependencies.map((each) => `\n    <dependency>${coordinates(each)}</dependency>`).join('')}
  </dependencies>
  <build>${build}</build>
</project>\n`;

// Ring is on Clojars, so these use the JDK's own server.
const clojureServer = (namespace) => `(ns ${namespace}
  (:require [clojure.data.json :as json] [clojure.java.io :as io])
  (:import (com.sun.net.httpserver HttpHandler HttpServer) (java.net InetSocketAddress))
  (:gen-class))

(defn answer [path]
  (case path
    "/api/sum" (json/write-str {:sum (+ 40 2)})
    "/site.css" (slurp (io/resource "site.css"))
    "Hello Clojure"))

(defn -main [& _]
  (doto (HttpServer/create (InetSocketAddress. (Integer/parseInt (System/getenv "PORT"))) 0)
    (.createContext "/" (reify HttpHandler
                          (handle [_ exchange]
                            (.add (.getResponseHeaders exchange) "Content-Type" "text/plain")
                            (.sendResponseHeaders exchange 200 0)
                            (spit (.getResponseBody exchange) (answer (.getPath (.getRequestURI exchange)))))))
    (.start)))\n`;

export const JVM = [
  {
    name: 'spring-boot',
    madeWith: 'its docs',
    usesPostgres: true,
    page: 'Hello Spring',
    changes: 'src/main/resources/static/index.html',
    route: SUM,
    files: {
      'pom.xml': pom({
        parent: 'org.springframework.boot:spring-boot-starter-parent:4.2.0',
        properties: '<java.version>21</java.version>',
        dependencies: [
          'org.springframework.boot:spring-boot-starter-webmvc',
          'org.springframework.boot:spring-boot-starter-jdbc',
          'org.postgresql:postgresql',
        ],
        build: `<plugins><plugin>${coordinates('org.springframework.boot:spring-boot-maven-plugin')}</plugin></plugins>`,
      }),
      'src/main/resources/static/site.css': STYLE,
      'src/main/resources/static/index.html':
        '<link rel="stylesheet" href="/site.css"><h1>Hello Spring</h1>\n',
      'src/main/java/example/App.java': `package example;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.web.bind.annotation.*;

@SpringBootApplication
@RestController
public class App {
  private final JdbcTemplate database;

  App(JdbcTemplate database) { this.database = database; }

  @GetMapping("/api/sum")
  Object sum() { return database.queryForMap("SELECT 40 + 2 AS sum"); }

  public static void main(String[] args) { SpringApplication.run(App.class, args); }
}\n`,
    },
  },
  {
    name: 'quarkus',
    madeWith: 'quarkus-maven-plugin 3.33.2',
    generate: `mvn --batch-mode --quiet io.quarkus:quarkus-maven-plugin:3.33.2:create -DprojectGroupId=example \\
      -DprojectArtifactId=app -DplatformGroupId=io.quarkus -DplatformVersion=3.33.2 -Dextensions=rest \\
      -DquarkusRegistryClient=false`,
    page: 'Hello Quarkus',
    changes: 'src/main/resources/META-INF/resources/index.html',
    route: ['/hello', 'Hello from Quarkus'],
    files: {
      'src/main/resources/META-INF/resources/site.css': STYLE,
      'src/main/resources/META-INF/resources/index.html':
        '<link rel="stylesheet" href="/site.css"><h1>Hello Quarkus</h1>\n',
    },
  },
  {
    name: 'micronaut',
    madeWith: 'its docs',
    page: 'Hello Micronaut',
    changes: 'src/main/java/example/App.java',
    asset: false,
    files: {
      'pom.xml': pom({
        parent: 'io.micronaut.platform:micronaut-parent:4.10.8',
        properties: `<jdk.version>21</jdk.version><release.version>21</release.version>
    <micronaut.runtime>netty</micronaut.runtime><exec.mainClass>example.App</exec.mainClass>`,
        dependencies: [
          'io.micronaut:micronaut-http-server-netty',
          'io.micronaut.serde:micronaut-serde-jackson',
          'ch.qos.logback:logback-classic',
        ],
        build: `<plugins><plugin>${coordinates('io.micronaut.maven:micronaut-maven-plugin')}</plugin></plugins>`,
      }),
      'src/main/java/example/App.java': `package example;

import io.micronaut.http.annotation.*;
import io.micronaut.runtime.Micronaut;

@Controller
public class App {
  @Get(produces = "text/plain")
  public String index() { return "Hello Micronaut"; }

  public static void main(String[] args) { Micronaut.run(App.class, args); }
}\n`,
    },
  },
  {
    name: 'ktor',
    madeWith: 'its docs, in Kotlin',
    page: 'Hello Ktor',
    changes: 'src/App.kt',
    asset: '/static/site.css',
    files: {
      'pom.xml': pom({
        properties: '<kotlin.compiler.jvmTarget>21</kotlin.compiler.jvmTarget>',
        dependencies: ['org.jetbrains.kotlin:kotlin-stdlib:2.4.21', 'io.ktor:ktor-server-netty-jvm:3.6.1'],
        build: `<sourceDirectory>src</sourceDirectory>
    <resources><resource><directory>resources</directory></resource></resources>
    <plugins>
      <plugin>${coordinates('org.jetbrains.kotlin:kotlin-maven-plugin:2.4.21')}
        <executions><execution><goals><goal>compile</goal></goals></execution></executions>
      </plugin>
      <plugin><artifactId>maven-assembly-plugin</artifactId><version>3.7.1</version>
        <configuration>
          <descriptorRefs><descriptorRef>jar-with-dependencies</descriptorRef></descriptorRefs>
          <archive><manifest><mainClass>AppKt</mainClass></manifest></archive>
        </configuration>
        <executions><execution><phase>package</phase><goals><goal>single</goal></goals></execution></executions>
      </plugin>
    </plugins>`,
      }),
      'resources/static/site.css': STYLE,
      'src/App.kt': `import io.ktor.server.engine.*
import io.ktor.server.http.content.*
import io.ktor.server.netty.*
import io.ktor.server.response.*
import io.ktor.server.routing.*

fun main() {
  embeddedServer(Netty, port = 8080) {
    routing {
      get("/") { call.respondText("Hello Ktor") }
      staticResources("/static", "static")
    }
  }.start(wait = true)
}\n`,
    },
  },
  {
    name: 'sbt',
    madeWith: "Cask's docs, in Scala",
    page: 'Hello Scala',
    changes: 'src/main/scala/App.scala',
    route: SUM,
    asset: '/static/site.css',
    files: {
      'project/build.properties': 'sbt.version=1.11.7\n',
      'project/plugins.sbt': 'addSbtPlugin("com.eed3si9n" % "sbt-assembly" % "2.3.1")\n',
      'build.sbt': `name := "app"
scalaVersion := "2.13.18"
libraryDependencies += "com.lihaoyi" %% "cask" % "0.9.1"\n`,
      'src/main/resources/static/site.css': STYLE,
      'src/main/scala/App.scala': `object App extends cask.MainRoutes {
  override def host = "0.0.0.0"

  @cask.get("/")
  def index() = "Hello Scala"

  @cask.get("/api/sum")
  def sum() = ujson.Obj("sum" -> (40 + 2))

  @cask.staticResources("/static")
  def files() = "static"

  initialize()
}\n`,
    },
  },
  {
    name: 'tools-build',
    madeWith: 'its docs',
    page: 'Hello Clojure',
    changes: 'src/app/main.clj',
    route: SUM,
    asset: '/site.css',
    files: {
      'deps.edn': `{:paths ["src" "resources"]
 :deps {org.clojure/clojure {:mvn/version "1.12.4"} org.clojure/data.json {:mvn/version "2.5.2"}}
 :aliases {:build {:deps {io.github.clojure/tools.build {:mvn/version "0.10.9"}} :ns-default build}}}\n`,
      'build.clj': `(ns build (:require [clojure.tools.build.api :as b]))

(defn uber [_]
  (let [options {:basis (b/create-basis {:project "deps.edn"}) :class-dir "target/classes"}]
    (b/copy-dir {:src-dirs ["src" "resources"] :target-dir "target/classes"})
    (b/compile-clj (assoc options :ns-compile '[app.main]))
    (b/uber (assoc options :uber-file "target/app-standalone.jar" :main 'app.main))))\n`,
      'resources/site.css': STYLE,
      'src/app/main.clj': clojureServer('app.main'),
    },
  },
  {
    name: 'leiningen',
    madeWith: 'lein new app',
    image: LEIN,
    generate: 'lein new app app',
    page: 'Hello Clojure',
    changes: 'src/app/core.clj',
    route: SUM,
    asset: '/site.css',
    files: {
      'project.clj': (text) =>
        text.replace(
          /\[org.clojure\/clojure [^\]]+\]/,
          '[org.clojure/clojure "1.12.4"] [org.clojure/data.json "2.5.2"]',
        ),
      Procfile: 'web: lein run\n',
      'resources/site.css': STYLE,
      'src/app/core.clj': clojureServer('app.core'),
    },
  },
].map((recipe) => ({ image: 'maven:3-eclipse-temurin-21', ...recipe }));

const SUM = ['/api/sum', '"sum":42'];
const STYLE = 'h1 { color: teal }\n';

export const COMPILED = [
  {
    name: 'gin',
    madeWith: 'go mod init, and its docs',
    image: 'golang:1.24',
    generate: `mkdir app && cd app && go mod init example.com/app
      go get github.com/gin-gonic/gin@v1.10.1 github.com/jackc/pgx/v5@v5.8.0 github.com/rogpeppe/go-internal@v1.14.1`,
    finish: 'go mod tidy',
    usesPostgres: true,
    page: 'Hello Gin',
    changes: 'main.go',
    route: SUM,
    asset: '/static/site.css',
    files: {
      'static/site.css': STYLE,
      'main.go': `package main

import (
	"database/sql"
	"os"

	"github.com/gin-gonic/gin"
	_ "github.com/jackc/pgx/v5/stdlib"
)

func main() {
	db, _ := sql.Open("pgx", os.Getenv("DATABASE_URL")+"?sslmode=require")
	router := gin.Default()
	router.Static("/static", "./static")
	router.GET("/", func(c *gin.Context) { c.String(200, "Hello Gin") })
	router.GET("/api/sum", func(c *gin.Context) {
		var sum int
		err := db.QueryRow("SELECT 40 + 2").Scan(&sum)
		c.JSON(200, gin.H{"sum": sum, "error": err})
	})
	router.Run()
}\n`,
    },
  },
  {
    name: 'axum',
    madeWith: 'cargo new, and its docs',
    image: 'rust:1',
    generate: `export CARGO_HOME=$HOME/.cargo && cargo new --vcs none app && cd app
      cargo add axum@0.8 && cargo add tokio@1 --features full && cargo add tower-http@0.6 --features fs`,
    finish: 'CARGO_HOME=$HOME/.cargo cargo generate-lockfile',
    page: 'Hello Axum',
    changes: 'src/main.rs',
    asset: '/static/site.css',
    files: {
      'static/site.css': STYLE,
      'src/main.rs': `use axum::{routing::get, Router};
use tower_http::services::ServeDir;

#[tokio::main]
async fn main() {
    let app = Router::new()
        .route("/", get(|| async { "Hello Axum" }))
        .nest_service("/static", ServeDir::new("static"));
    let listener = tokio::net::TcpListener::bind("0.0.0.0:3000").await.unwrap();
    axum::serve(listener, app).await.unwrap();
}\n`,
    },
  },
];

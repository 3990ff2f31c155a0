;;; whole-test.el --- Tests that a change is taken whole  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Links, a file that becomes a folder, and an accept that cannot be finished.

;;; Code:

(require 'test-helper)

(gemini-deftest gemini-a-link-is-reviewed-in-words-and-its-target-stays ("a" "a\n" "b" "b\n")
  (make-symbolic-link "a" "link")
  (find-file "link")
  (gemini-test-run-command "ln -sf b link; ln -s .. up")
  (gemini-test-keys "C-c j l")
  (should (string-match-p "link .*leads to b, no longer to a" (buffer-string)))
  (should (string-match-p "up .*LEADS OUTSIDE THE PROJECT" (buffer-string)))
  (gemini-test-keys "C-c j i y n")
  (let ((default-directory gemini-test-root))
    (should (equal (mapcar #'file-symlink-p '("link" "up")) '("b" nil)))
    (gemini-undo-accept)
    (should (equal (file-symlink-p "link") "a")))
  (should (equal (mapcar #'gemini-test-read '("a" "b")) '("a\n" "b\n"))))

(gemini-deftest gemini-a-file-becomes-a-folder-with-one-key ("config" "old\n")
  (find-file "config")
  (gemini-test-run-command "rm config; mkdir config; echo 1 > config/a; echo 2 > config/b")
  (gemini-test-keys "C-c j l")
  (should (string-search "file config becomes a folder, decided together" (buffer-string)))
  (gemini-test-keys "a")
  (should (equal (mapcar #'gemini-test-read '("config/a" "config/b")) '("1\n" "2\n")))
  (gemini-test-keys "C-c j u")
  (should (equal (gemini-test-read "config") "old\n"))
  (should (equal (gemini-test-pending) '("config" "config/a" "config/b"))))

(gemini-deftest gemini-an-accept-of-which-a-file-cannot-be-saved-is-taken-back
    ("a" "old\n" "b" "old\n" "c" "old\n")
  (mapc #'find-file '("a" "b"))
  (gemini-test-run-command "sed -i s/old/new/ a b c")
  (gemini-test-keys "C-c j l")
  (let ((write-region-annotate-functions
         (list (lambda (&rest _)
                 (when (equal (buffer-name) "b") (error "No space left on device"))))))
    (should (string-match-p "No space left\\(.\\|\n\\)*taken back"
                            (cadr (should-error (gemini-list-accept-all))))))
  (should (equal (mapcar #'gemini-test-read '("a" "b" "c")) '("old\n" "old\n" "old\n")))
  (should (equal (mapcar #'gemini-test-text '("a" "b")) '("old\n" "old\n")))
  (should (equal (gemini-test-pending) '("a" "b" "c"))))

(gemini-deftest gemini-del-restores-the-very-revision-that-was-dropped ("a" "old\n" "b" "old\n")
  (gemini-test-run-command "sed -i s/old/first/ a")
  (gemini-test-run-command "sed -i s/first/second/ a; echo new > b")
  (gemini-test-keys "C-c j i n DEL y q")
  (should (equal (gemini-test-read "a") "second\n")))

(provide 'whole-test)
;;; whole-test.el ends here
